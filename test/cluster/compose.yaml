# Laid over deploy/compose.yaml.
services:
  coordinator:
    image: warmpool-test-job
    environment: [AGENT_TIMEOUT_MS]
  agent:
    image: warmpool-test-job
    environment: [WARMPOOL_WORKERS]
    volumes: ["data:/data"]
