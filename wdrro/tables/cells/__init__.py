"""What every step needs to know of a cell: numbers, dates, the meaning of names, and packed columns."""
