# A Ray cluster for nashflock that grows from 0 to 32 worker pods. docs/deployment.md has the commands.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: nashflock-runs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 10Gi
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: nashflock
spec:
  # From 2.53 on, the operator probes every pod over HTTP. Without this field it would call wget, which the image lacks.
  rayVersion: "2.61.0"
  enableInTreeAutoscaling: true
  autoscalerOptions:
    # Ray chooses v2 by itself, but only this field makes the operator give the pods the restartPolicy that v2 needs.
    version: v2
    idleTimeoutSeconds: 60
  authOptions:
    mode: token
  headGroupSpec:
    rayStartParams:
      # The head runs the launching command and its Redis server, and no worker.
      num-cpus: "0"
      disable-usage-stats: "true"
    template:
      spec:
        securityContext:
          runAsNonRoot: true
          fsGroup: 10001
        containers:
          - name: ray-head
            # Built from deploy/Dockerfile with EXTRAS="[ray]", and pushed to where the cluster can pull it.
            image: nashflock-ray:0.1.0
            resources:
              requests: { cpu: "2", memory: 4Gi }
              limits: { cpu: "2", memory: 4Gi }
            volumeMounts:
              - name: runs
                mountPath: /home/nashflock/runs
        volumes:
          - name: runs
            persistentVolumeClaim:
              claimName: nashflock-runs
  workerGroupSpecs:
    - groupName: workers
      replicas: 0
      minReplicas: 0
      maxReplicas: 32
      rayStartParams: {}
      template:
        spec:
          securityContext:
            runAsNonRoot: true
          containers:
            - name: ray-worker
              image: nashflock-ray:0.1.0
              # One nashflock worker for each CPU.
              resources:
                requests: { cpu: "4", memory: 8Gi }
                limits: { cpu: "4", memory: 8Gi }
---
# Redis and gRPC traffic between the pods carries a password but is not encrypted, so keep other pods out.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: nashflock
spec:
  podSelector:
    matchLabels:
      ray.io/cluster: nashflock
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              ray.io/cluster: nashflock
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
