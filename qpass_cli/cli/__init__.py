"""The command line. Only this package prints, exits, or knows Click and Rich."""
