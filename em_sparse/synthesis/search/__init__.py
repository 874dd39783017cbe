"""Which elements to use, and where. Each search offers what it finds to a record."""
