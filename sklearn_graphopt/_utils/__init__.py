"""What every package shares: validation, progress, parallel work, memory and linear algebra."""
