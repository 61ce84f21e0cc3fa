"""What is checked, and said, of the input before sampling."""
