# The volume that holds the store and the results. It outlives the job.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: jddist-data
spec:
  # Pods on different nodes write to it at once, which block storage does not allow.
  accessModes: [ReadWriteMany]
  # storageClassName: nfs      # `kubectl get storageclass` lists yours
  resources:
    requests:
      storage: 100Gi           # `jddist price --dry-run` shows what a book needs
