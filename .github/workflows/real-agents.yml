# The agents change every week, with no commit of ours to set off a test.
name: real agents

on:
  schedule:
    - cron: "17 5 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  drill:
    runs-on: ubuntu-latest
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
        with:
          # The agents are installed at their newest, unreviewed, and need no token.
          persist-credentials: false
      - name: Allow the drill its user namespace
        run: sudo sysctl --ignore -w kernel.apparmor_restrict_unprivileged_userns=0
      - run: sudo apt-get update && sudo apt-get install -y tmux iproute2
      - run: scripts/real-agents
