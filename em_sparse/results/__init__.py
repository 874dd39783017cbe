"""What a design leaves behind: its folder, its exports, and their confirmation."""
