"""What a run keeps of its wavefield."""
