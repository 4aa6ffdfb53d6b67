"""The crowd under a law, or under the best control. No solver knows a particular controller."""
