apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: warmpool
resources: [namespace.yaml, coordinator.yaml, agents.yaml, autoscaler.yaml]
# Where you have pushed the image.
images:
  - { name: warmpool, newName: registry.example.com/warmpool, newTag: latest }
# Make the file with: warmpool token > deploy/kubernetes/token
secretGenerator:
  - name: warmpool-token
    files: [token]
