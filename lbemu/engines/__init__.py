"""The two engines that run a scenario: in virtual time, and on live processes."""
