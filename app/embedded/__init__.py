"""An agent or an authority inside the user's own asyncio program."""
