# The programs that these tests run, beside Debian's. docs/contribute/testing.md says how to install them.
channels: [conda-forge]
dependencies:
  - awscli=2
  - azure-identity=1
  - etcd=3
  - google-auth=2
  - google-cloud-sdk
  - grpcurl=1
  - kubernetes-client=1.34
  - kubernetes-helm=4
  - kubernetes-server=1.34
  - opentofu=1.11
  - python=3.12
  - requests
  - terraform=1.15
  - vault=2.0
