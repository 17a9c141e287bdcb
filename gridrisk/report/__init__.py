"""The HTML page, its charts, and the workbook."""
