<?xml version="1.0" encoding="UTF-8"?>
<!-- Invented. -->
<Document xmlns="http://www.ieso.ca/schema">
  <DocHeader><CreatedAt>2026-07-14T12:30:00</CreatedAt></DocHeader>
  <DocBody>
    <DeliveryDate>2026-07-15</DeliveryDate>
    <IntertieLMPrice>
      <IntertiePLName>BORDER.TIE:LMP</IntertiePLName>
      <Components>
        <LMPComponent>Intertie LMP</LMPComponent>
        <HourlyLMP><DeliveryHour>17</DeliveryHour><LMP>39</LMP></HourlyLMP>
        <HourlyLMP><DeliveryHour>18</DeliveryHour><LMP>51</LMP></HourlyLMP>
        <HourlyLMP><DeliveryHour>19</DeliveryHour><LMP>45</LMP></HourlyLMP>
      </Components>
    </IntertieLMPrice>
  </DocBody>
</Document>
