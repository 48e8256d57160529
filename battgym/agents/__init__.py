"""What any agent is made of. Nothing here knows a particular task."""
