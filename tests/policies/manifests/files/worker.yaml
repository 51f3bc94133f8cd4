apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: worker
  annotations:
    autoscaling.keda.sh/paused-replicas: "2"
spec:
  scaleTargetRef:
    name: worker
  pollingInterval: 15
  cooldownPeriod: 120
  initialCooldownPeriod: 60
  idleReplicaCount: 0
  minReplicaCount: 2
  fallback: {failureThreshold: 3, replicas: 6}
  advanced:
    restoreToOriginalReplicaCount: true
    horizontalPodAutoscalerConfig:
      behavior:
        scaleDown:
          stabilizationWindowSeconds: 600
          selectPolicy: Min
          tolerance: 50m
          policies:
            - {type: Pods, value: 1, periodSeconds: 60}
            - {type: Percent, value: 10, periodSeconds: 30}
            - {type: Pods, value: 3, periodSeconds: 300}
  triggers:
    - type: aws-sqs-queue
      authenticationRef: {name: aws}
      metadata:
        queueURL: https://queue.example/orders
        awsRegion: eu-west-1
        queueLength: "20"
        activationQueueLength: "3"
        scaleOnDelayed: "true"
    - type: prometheus
      metricType: Value
      metadata:
        serverAddress: http://prometheus.example
        query: sum(rate(orders_total{status!="error"}[2m]))
        threshold: "12.5"
    - type: cron
      metadata: {start: 0 8 * * *, end: 0 18 * * *, desiredReplicas: "10"}
