# Laid over deploy/compose.yaml.
services:
  coordinator:
    image: warmpool-test-job
    environment: [AGENT_TIMEOUT_MS]
  agent:
    image: warmpool-test-job
    environment: [WARMPOOL_WORKERS]
    # While the coordinator is down, look-ups of its name stay in the container.
    dns: 127.0.0.1
    volumes: ["data:/data"]
