"""The one dataflow of both engines: datasets of messages, and the shuffle between their stages."""
