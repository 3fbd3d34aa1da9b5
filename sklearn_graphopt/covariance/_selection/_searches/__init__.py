"""How each rule goes through its penalties, and what it judges them by."""
