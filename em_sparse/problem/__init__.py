"""What is wanted: regions, masks, beams, goals and limits."""
