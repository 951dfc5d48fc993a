"""Pictures of spikes."""
