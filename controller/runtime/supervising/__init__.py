"""What is wrong, and telling the operator."""
