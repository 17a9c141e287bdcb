"""The sheets of .xlsx, .xls and .ods files, with each cell as its user sees it."""
