http_options: {port: 8000}
applications:
  - name: text
    import_path: text:app
    deployments:
      - name: Router
        num_replicas: 2
      - name: Model
        max_ongoing_requests: 8
        autoscaling_config:
          min_replicas: 0
          initial_replicas: 2
          max_replicas: 40
          target_ongoing_requests: 3
          upscale_delay_s: 10
          downscale_delay_s: 300
          smoothing_factor: 0.5
          upscaling_factor: 2
          aggregation_function: max
