# Generated from crds/src/resources by `UPDATE=1 cargo test generated`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: usagequotas.partywall.dev
spec:
  group: partywall.dev
  names:
    categories:
    - partywall
    kind: UsageQuota
    plural: usagequotas
    shortNames:
    - uq
    singular: usagequota
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.meter
      name: Meter
      type: string
    - jsonPath: .status.usage[0].state
      name: State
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
        description: >-
          Shares a tenant's contract among its users; in the provider's namespace, every
          tenant's. Of several, the strictest holds.
        properties:
          spec:
            description: The shares.
            properties:
              borrowing:
                description: >-
                  Whether users may run past their shares while the tenant's sum is below `limit
                  - reserve`; by default, true.
                nullable: true
                type: boolean
              default:
                description: >-
                  The share of a user whom neither `users` nor `roles` name; by default, the
                  whole limit.
                nullable: true
                x-kubernetes-int-or-string: true
              meter:
                description: The Meter's name.
                maxLength: 253
                minLength: 1
                pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                type: string
              reserve:
                description: In place of the contract's reserve.
                nullable: true
                x-kubernetes-int-or-string: true
              roles:
                additionalProperties:
                  nullable: true
                  x-kubernetes-int-or-string: true
                description: The share of each holder of a role. Of several roles the largest counts.
                maxProperties: 256
                nullable: true
                type: object
              users:
                additionalProperties:
                  nullable: true
                  x-kubernetes-int-or-string: true
                description: By subject id. It goes before any role's.
                maxProperties: 10000
                nullable: true
                type: object
            required:
            - meter
            type: object
            x-kubernetes-preserve-unknown-fields: true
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
              usage:
                description: The use of each meter in its present period. Its numbers may be a minute old.
                items:
                  properties:
                    borrowers:
                      description: The users who are past their shares, and may be.
                      format: int64
                      type: integer
                    inException:
                      description: The users who are past their shares, and are refused.
                      format: int64
                      type: integer
                    limit:
                      description: The contract's.
                      format: int64
                      type: integer
                    meter:
                      description: The Meter.
                      type: string
                    state:
                      description: "`Normal`, `Borrowing`, `NearlyUsedUp` or `UsedUp`."
                      type: string
                    used:
                      description: The sum over the tenant's users.
                      format: int64
                      type: integer
                  required:
                  - borrowers
                  - inException
                  - limit
                  - meter
                  - state
                  - used
                  type: object
                type: array
            type: object
        required:
        - spec
        title: UsageQuota
        type: object
        x-kubernetes-preserve-unknown-fields: true
    served: true
    storage: true
    subresources:
      status: {}
