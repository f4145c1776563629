# Needs KEDA, which reads the coordinator's /metrics itself, so no Prometheus server is involved.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: warmpool-agent
spec:
  scaleTargetRef: { name: warmpool-agent }
  minReplicaCount: 1
  maxReplicaCount: 20
  # With no coordinator to ask, as after the job. The window below rides out a restart.
  fallback: { failureThreshold: 3, replicas: 1 }
  advanced:
    horizontalPodAutoscalerConfig:
      behavior:
        scaleDown: { stabilizationWindowSeconds: 300 }
  triggers:
    - type: metrics-api
      metricType: AverageValue
      metadata:
        # KEDA runs in a namespace of its own, so this names the Service's.
        url: http://warmpool-coordinator.warmpool.svc:7701/metrics
        format: prometheus
        valueLocation: warmpool_tasks_queued
        # Waiting tasks for each agent.
        targetValue: "20"
    # The trigger that asks for more agents counts. This one keeps them while their last tasks run.
    - type: metrics-api
      metricType: AverageValue
      metadata:
        url: http://warmpool-coordinator.warmpool.svc:7701/metrics
        format: prometheus
        valueLocation: warmpool_tasks_running
        # Each running task may be on another agent.
        targetValue: "1"
