"""Reading cells: the usual spellings a column at a time, and all others one by one."""
