"""Rules in, plans out. Nothing here touches an engine or data. Internal: the public API is `lakechase`."""
