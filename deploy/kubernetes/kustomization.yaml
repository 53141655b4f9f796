# The workers, for a NATS cluster that runs deploy/nats. docs/guides/cluster.md has the secret to make first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - workers.yaml
configMapGenerator:
  # Its name changes with its content, so a change of settings restarts the workers in turn.
  - name: hrvstream
    files:
      - hrvstream.toml
images:
  # Set this to the image that you have built and pushed.
  - name: hrvstream
    newName: hrvstream
    newTag: "0.3.0"
