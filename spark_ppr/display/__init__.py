"""What people look at: lines on a terminal, progress, HTML tables and pictures."""
