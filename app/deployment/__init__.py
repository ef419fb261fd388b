"""What `ca3nony deploy` writes. Start at `folder`."""
