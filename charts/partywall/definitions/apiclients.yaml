# Generated from crds/src/resources by `UPDATE=1 cargo test generated`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: apiclients.partywall.dev
spec:
  group: partywall.dev
  names:
    categories:
    - partywall
    kind: ApiClient
    plural: apiclients
    shortNames:
    - pwc
    singular: apiclient
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.tenants
      name: Tenants
      type: string
    - jsonPath: .spec.allow
      name: Allow
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].message
      name: Message
      priority: 1
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1alpha1
    schema:
      openAPIV3Schema:
        description: A caller of the PDP or the PIP. Whoever no ApiClient names is refused.
        properties:
          spec:
            description: Who it is, and what it may do.
            properties:
              allow:
                description: What it may do. CheckRequests and Purge need the tenants "*".
                items:
                  enum:
                  - Evaluate
                  - CheckRequests
                  - ReadAttributes
                  - WriteAttributes
                  - ResolveTenants
                  - ReadUsage
                  - ReportUsage
                  - ReadAudit
                  - ReadIdentities
                  - WriteIdentities
                  - ApproveIdentities
                  - Purge
                  type: string
                maxItems: 32
                minItems: 1
                type: array
              certificate:
                description: It presents this certificate.
                nullable: true
                properties:
                  caBundle:
                    description: The authorities, in PEM, that may have signed it.
                    maxLength: 65536
                    minLength: 1
                    type: string
                  name:
                    description: One of its DNS or URI names, exactly.
                    maxLength: 253
                    minLength: 1
                    pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                    type: string
                required:
                - caBundle
                - name
                type: object
                x-kubernetes-preserve-unknown-fields: true
              serviceAccount:
                description: It sends a token of this service account, for the audience `partywall.dev`.
                nullable: true
                properties:
                  name:
                    description: Its name.
                    maxLength: 253
                    minLength: 1
                    pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                    type: string
                  namespace:
                    description: Its namespace.
                    maxLength: 63
                    minLength: 1
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                    type: string
                required:
                - name
                - namespace
                type: object
                x-kubernetes-preserve-unknown-fields: true
              tenants:
                description: >-
                  The tenants whose subjects and resources it reaches, and for whom it speaks.
                  With "*" it speaks for the provider.
                items:
                  maxLength: 63
                  minLength: 1
                  pattern: ^(\*|[a-z0-9]([-a-z0-9]*[a-z0-9])?)$
                  type: string
                maxItems: 1024
                minItems: 1
                type: array
            required:
            - allow
            - tenants
            type: object
            x-kubernetes-preserve-unknown-fields: true
            x-kubernetes-validations:
            - message: a client has either a serviceAccount or a certificate
              rule: has(self.serviceAccount) != has(self.certificate)
          status:
            description: What the operator has made of this object.
            nullable: true
            properties:
              conditions:
                description: "`Enforced`: every connected sidecar holds this generation, sound or not. `Ready`: it is also sound."
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed.  If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation that this status is about.
                format: int64
                nullable: true
                type: integer
              problems:
                description: The first few things that are wrong with it.
                items:
                  properties:
                    field:
                      description: The field, and for a condition the line and column in it.
                      type: string
                    message:
                      description: The cause.
                      type: string
                    remedy:
                      description: What to do about it.
                      nullable: true
                      type: string
                    severity:
                      description: "`Error`, `Pending` (it may heal when other objects change) or `Warning`."
                      type: string
                  required:
                  - field
                  - message
                  - severity
                  type: object
                type: array
            type: object
        required:
        - spec
        title: ApiClient
        type: object
        x-kubernetes-preserve-unknown-fields: true
    served: true
    storage: true
    subresources:
      status: {}
