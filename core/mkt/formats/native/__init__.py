"""mkt's own case format: a folder of CSV files, one workbook, or one JSON document."""
