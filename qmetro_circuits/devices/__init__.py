"""Whatever queues and bills: IBM's service and other providers."""
