"""What the live dispatcher and worker services share: HTTP, WebSockets and the real clock."""
