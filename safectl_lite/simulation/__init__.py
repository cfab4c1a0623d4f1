"""The one time-domain simulator, its episodes, and the figures of a response. It decides nothing."""
