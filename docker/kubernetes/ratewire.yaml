# A switch on each node labelled ratewire=true. docs/deploy.md says what the nodes need.
apiVersion: v1
kind: ConfigMap
metadata:
  name: ratewire
data:
  ratewire.yaml: |
    version: 1
    metrics: {listen: "0.0.0.0:9747"}
    # Each port has an SR-IOV resource of its own: the addresses of a shared one come in any order.
    ports:
      - {name: lan, device: $PCIDEVICE_INTEL_COM_RATEWIRE_LAN, rate: 10 Gbit/s}
      - name: wan
        device: $PCIDEVICE_INTEL_COM_RATEWIRE_WAN
        rate: 1 Gbit/s
        scheduler: {type: rcsp, levels: [1 ms, 10 ms]}
        queue: fq_codel
    connections:
      - name: voice
        from: lan
        to: wan
        match: {protocol: udp, dst_port: 5004}
        traffic: {rate: 20 Mbit/s, burst: 30 kB}
        delay: 2 ms
      - {name: rest, from: lan, to: wan, both_ways: true}
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: ratewire
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: ratewire}
  template:
    metadata:
      labels: {app.kubernetes.io/name: ratewire}
      annotations:
        k8s.v1.cni.cncf.io/networks: ratewire-lan, ratewire-wan
        prometheus.io/scrape: "true"
        prometheus.io/port: "9747"
    spec:
      nodeSelector: {ratewire: "true"}
      automountServiceAccountToken: false
      containers:
        - name: ratewire
          image: ratewire:0.1.1
          # An update of the ConfigMap reaches the running switch.
          args: [run, --follow, /etc/ratewire/ratewire.yaml]
          ports:
            - {name: metrics, containerPort: 9747}
          resources:
            # Requests equal these limits. With whole CPUs, the static CPU manager then gives the
            # pod two cores of its own: one for the worker and one for management.
            limits:
              cpu: "2"
              memory: 512Mi
              # On nodes without hugepages, leave this out. The memory above is enough.
              hugepages-2Mi: 1Gi
              intel.com/ratewire_lan: "1"
              intel.com/ratewire_wan: "1"
          securityContext:
            # Only root keeps a capability in a container, and only root may open /dev/vfio.
            # IPC_LOCK is for the NICs' DMA, and the seccomp profile allows hugepages only with SYS_NICE.
            runAsUser: 0
            capabilities: {drop: [ALL], add: [IPC_LOCK, SYS_NICE]}
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile: {type: RuntimeDefault}
          startupProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
          volumeMounts:
            - {name: config, mountPath: /etc/ratewire, readOnly: true}
            - {name: run, mountPath: /run/ratewire}
      volumes:
        - {name: config, configMap: {name: ratewire}}
        - {name: run, emptyDir: {}}
---
# One endpoint for each switch, for Prometheus to discover.
apiVersion: v1
kind: Service
metadata:
  name: ratewire
  labels: {app.kubernetes.io/name: ratewire}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: ratewire}
  ports:
    - {name: metrics, port: 9747}
