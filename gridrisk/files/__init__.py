"""Users' tables and networks, the result folder and the history."""
