"""What a study is asked, and when that is known well enough."""
