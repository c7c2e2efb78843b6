# Prices a book inside Kubernetes. The Dask operator starts a scheduler, the workers and the command,
# and removes the first two when the command ends. docs/kubernetes.md gives the steps.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: jddist
  labels:
    app.kubernetes.io/name: jddist   # passed on to every pod, for the network policy
spec:
  job:
    spec:
      # Bad input would fail again for ever. Applied anew, the job continues from its store.
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: &pod-security
        runAsNonRoot: true
        fsGroup: 1000                # the image's group, which may then write to the volume
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: price
          image: &image registry.example.com/jddist:0.3.0   # built from cluster/Dockerfile
          args:
            - jddist
            - price
            - /input/book.toml
            - --scheduler=$(DASK_SCHEDULER_ADDRESS)   # set by the operator
            - --store=/data/run.zarr                  # one store for each book
            - --output=/data/result.csv
            - --timeout=900                           # for new nodes, and for pulling the image
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "1", memory: 4Gi}           # a ResourceQuota on limits refuses a pod with none
          securityContext: &container-security
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: input, mountPath: /input, readOnly: true}
            - &data-mount {name: data, mountPath: /data}
            - &tmp-mount {name: tmp, mountPath: /tmp}
      volumes:
        - {name: input, configMap: {name: jddist-input}}
        - &data {name: data, persistentVolumeClaim: {claimName: jddist-data}}
        - &tmp {name: tmp, emptyDir: {}}

  cluster:
    spec:
      worker:
        replicas: 4
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          containers:
            - name: worker
              image: *image
              args:
                - dask
                - worker
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=4                        # as many as the limits below
                - --memory-limit=8GiB
                - --no-dashboard
                - --dashboard-address=127.0.0.1:0
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {cpu: "4", memory: 8Gi}
              securityContext: *container-security
              volumeMounts: [*data-mount, *tmp-mount]
          volumes: [*data, *tmp]

      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: *pod-security
          containers:
            - name: scheduler
              image: *image
              args:
                - dask
                - scheduler
                - --host=0.0.0.0
                - --port=8786
                - --no-dashboard
                - --dashboard-address=0.0.0.0:8787    # still serves /health
              env:
                # How many workers may be evicted under one task before it counts as failed.
                - {name: DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES, value: "10"}
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
                periodSeconds: 2
                timeoutSeconds: 60
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {cpu: "1", memory: 4Gi}
              securityContext: *container-security
              volumeMounts: [*tmp-mount]
          volumes: [*tmp]
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: jddist             # the DaskJob's name
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
