<?xml version="1.0" encoding="UTF-8"?>
<!-- Invented. -->
<Document xmlns="http://www.ieso.ca/schema">
  <DocHeader><CreatedAt>2026-07-15T15:20:00</CreatedAt></DocHeader>
  <DocBody>
    <DeliveryDate>2026-07-15</DeliveryDate>
    <IntertieLMPrice>
      <IntertiePLName>BORDER.TIE:LMP</IntertiePLName>
      <Components>
        <LMPComponent>Intertie LMP</LMPComponent>
        <HourlyLMP><DeliveryHour>17</DeliveryHour><LMP>41</LMP></HourlyLMP>
      </Components>
    </IntertieLMPrice>
  </DocBody>
</Document>
