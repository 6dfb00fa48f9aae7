"""Reading files, cleaning, trends and ISEA3H cells."""
