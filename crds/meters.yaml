# Generated from crds/src/resources by `UPDATE=1 cargo test generated`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: meters.partywall.dev
spec:
  group: partywall.dev
  names:
    categories:
    - partywall
    kind: Meter
    plural: meters
    shortNames:
    - mtr
    singular: meter
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.type
      name: Type
      type: string
    - jsonPath: .spec.period
      name: Period
      type: string
    - jsonPath: .status.capacity.used
      name: Used
      type: integer
    - jsonPath: .status.capacity.promised
      name: Promised
      type: integer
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
        description: >-
          Something that tenants use up. Routes spend it, and conditions read it as
          `usage.NAME`.
        properties:
          spec:
            description: What is counted, and what each plan gets of it.
            properties:
              capacity:
                description: >-
                  What the provider has of it for all tenants together. The status then shows how
                  much is promised and used.
                nullable: true
                x-kubernetes-int-or-string: true
              evaluationPeriod:
                description: >-
                  A user who is still over their share this long after borrowing has ended is in
                  exception; by default, 5m.
                maxLength: 32
                minLength: 1
                nullable: true
                pattern: ^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$
                type: string
              failureMode:
                description: >-
                  Whether requests pass once the leases are spent while the PIP is down; by
                  default, Closed.
                enum:
                - Closed
                - Open
                - null
                nullable: true
                type: string
              measure:
                description: "For a Counter: Cost, the default, which is what routes spend; or the Bytes, RequestBytes or ResponseBytes of bodies. For a Level: Reported, the default; or Streams, which are the requests under way."
                enum:
                - Cost
                - Bytes
                - RequestBytes
                - ResponseBytes
                - Reported
                - Streams
                - null
                nullable: true
                type: string
              period:
                description: The calendar period after which a Counter starts again. A week begins on Monday.
                enum:
                - Minute
                - Hour
                - Day
                - Week
                - Month
                - Year
                - null
                nullable: true
                type: string
              plans:
                additionalProperties:
                  nullable: true
                  properties:
                    limit:
                      description: >-
                        The most that all of a tenant's users may use together, such as `600` or
                        `200Gi`.
                      nullable: true
                      x-kubernetes-int-or-string: true
                    reserve:
                      description: The part of the limit that is never lent to users past their shares.
                      nullable: true
                      x-kubernetes-int-or-string: true
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                description: The contract of each plan. A tenant with no contract is allowed nothing.
                maxProperties: 256
                nullable: true
                type: object
              timeZone:
                description: The IANA zone of that calendar; by default, UTC.
                maxLength: 253
                minLength: 1
                nullable: true
                pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                type: string
              type:
                description: A Counter adds up over a period. A Level goes up and down.
                enum:
                - Counter
                - Level
                type: string
              webhook:
                description: Told when a tenant's contract is nearly or wholly used up.
                nullable: true
                properties:
                  caBundle:
                    description: The authorities, in PEM, to trust in place of the system's.
                    maxLength: 65536
                    minLength: 1
                    nullable: true
                    type: string
                  tokenSecret:
                    description: >-
                      A Secret in this namespace, or for a Meter the provider's, whose key `token` is
                      sent as a bearer token.
                    maxLength: 253
                    minLength: 1
                    nullable: true
                    pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                    type: string
                  url:
                    description: A tenant's must be HTTPS and public, or in its Tenant's `privateEndpoints`.
                    maxLength: 1024
                    minLength: 1
                    pattern: "[^ ]"
                    type: string
                required:
                - url
                type: object
                x-kubernetes-preserve-unknown-fields: true
            required:
            - type
            type: object
            x-kubernetes-preserve-unknown-fields: true
          status:
            description: What the operator has made of this object.
            nullable: true
            properties:
              capacity:
                description: >-
                  How all tenants together stand against the capacity. Its numbers may be a
                  minute old.
                nullable: true
                properties:
                  promised:
                    description: The sum of the tenants' limits.
                    format: int64
                    type: integer
                  used:
                    description: The sum of their use.
                    format: int64
                    type: integer
                required:
                - promised
                - used
                type: object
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
        title: Meter
        type: object
        x-kubernetes-preserve-unknown-fields: true
    served: true
    storage: true
    subresources:
      status: {}
