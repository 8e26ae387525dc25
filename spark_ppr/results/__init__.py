"""From the rows that methods yield to the tables that users get."""
