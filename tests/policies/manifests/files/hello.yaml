apiVersion: serving.knative.dev/v1
kind: Service
metadata:
  name: hello
  annotations:
    autoscaling.knative.dev/max-scale: "3"
spec:
  template:
    metadata:
      annotations:
        autoscaling.knative.dev/target: "20"
        autoscaling.knative.dev/target-utilization-percentage: "80"
        autoscaling.knative.dev/minScale: "1"
        autoscaling.knative.dev/initial-scale: "5"
        autoscaling.knative.dev/window: 1m30s
        autoscaling.knative.dev/panic-window-percentage: "20.0"
        autoscaling.knative.dev/panic-threshold-percentage: "150"
        autoscaling.knative.dev/scale-down-delay: 2m
        autoscaling.knative.dev/target-burst-capacity: "-1"
        autoscaling.knative.dev/max-scael: "9"
    spec:
      containerConcurrency: 50
      containers:
        - image: example/hello
