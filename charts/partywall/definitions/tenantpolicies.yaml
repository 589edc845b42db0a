# Generated from crds/src/resources by `UPDATE=1 cargo test generated`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: tenantpolicies.partywall.dev
spec:
  group: partywall.dev
  names:
    categories:
    - partywall
    kind: TenantPolicy
    plural: tenantpolicies
    shortNames:
    - tpol
    singular: tenantpolicy
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.mode
      name: Mode
      type: string
    - jsonPath: .spec.priority
      name: Priority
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
          A tenant's rules over its own users, at home and as visitors. It belongs to the
          Tenant that owns its namespace.
        properties:
          spec:
            description: The rules, and what they are for.
            properties:
              combining:
                default: DenyOverrides
                description: How its rules combine.
                enum:
                - DenyOverrides
                - PermitOverrides
                - DenyUnlessPermit
                - FirstApplicable
                - null
                nullable: true
                type: string
              mode:
                default: Enforce
                description: >-
                  A DryRun policy changes no decision. What it would have changed is logged and
                  counted.
                enum:
                - Enforce
                - DryRun
                - null
                nullable: true
                type: string
              priority:
                description: >-
                  Policies combine from the lowest priority up, then by name; this matters if the
                  Tenant combines by FirstApplicable. By default, 0.
                format: int32
                maximum: 1000000.0
                minimum: -1000000.0
                nullable: true
                type: integer
              rules:
                description: In order, which matters under FirstApplicable.
                items:
                  description: A rule applies if every list that is given matches and its condition holds.
                  properties:
                    actions:
                      description: The action is one of these.
                      items:
                        maxLength: 253
                        minLength: 1
                        pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                        type: string
                      maxItems: 256
                      minItems: 1
                      nullable: true
                      type: array
                    disclose:
                      description: >-
                        The credentials in its condition, such as `credential.nationalId`, that a
                        refused caller may be told of.
                      items:
                        maxLength: 253
                        minLength: 1
                        pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                        type: string
                      maxItems: 8
                      minItems: 1
                      nullable: true
                      type: array
                    effect:
                      description: What it yields where it applies.
                      enum:
                      - Permit
                      - Deny
                      type: string
                    message:
                      description: Shown to a caller whom this Deny refuses.
                      maxLength: 512
                      nullable: true
                      type: string
                    name:
                      description: Unique in its policy. Decisions are logged under it.
                      maxLength: 253
                      minLength: 1
                      pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                      type: string
                    obligations:
                      description: >-
                        What must be done when it has its way. If that cannot be done, the request is
                        refused.
                      nullable: true
                      properties:
                        audit:
                          description: If true, the decision is written to the audit log before it takes effect.
                          nullable: true
                          type: boolean
                        recheck:
                          description: How often a stream is decided again, such as `5s`.
                          maxLength: 32
                          minLength: 1
                          nullable: true
                          pattern: ^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$
                          type: string
                        setHeaders:
                          additionalProperties:
                            nullable: true
                            type: string
                          description: Headers for the application. A tenant's begin with `Partywall-Custom-`.
                          maxProperties: 8
                          nullable: true
                          type: object
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    resources:
                      description: The resource's type is one of these.
                      items:
                        maxLength: 253
                        minLength: 1
                        pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                        type: string
                      maxItems: 256
                      minItems: 1
                      nullable: true
                      type: array
                    roles:
                      description: The subject has one of these roles, itself or by inheritance.
                      items:
                        maxLength: 253
                        minLength: 1
                        pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                        type: string
                      maxItems: 256
                      minItems: 1
                      nullable: true
                      type: array
                    when:
                      description: >-
                        A condition in CEL, such as `resource.course in subject.courses`. If it errs,
                        the rule is Indeterminate and permits nothing.
                      maxLength: 4096
                      minLength: 1
                      nullable: true
                      type: string
                  required:
                  - effect
                  - name
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                maxItems: 10000
                minItems: 1
                type: array
              target:
                description: >-
                  The requests that it applies to; by default, all. Every list that is given must
                  match.
                nullable: true
                properties:
                  actions:
                    description: The action is one of these.
                    items:
                      maxLength: 253
                      minLength: 1
                      pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                      type: string
                    maxItems: 256
                    minItems: 1
                    nullable: true
                    type: array
                  resources:
                    description: The resource's type is one of these.
                    items:
                      maxLength: 253
                      minLength: 1
                      pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                      type: string
                    maxItems: 256
                    minItems: 1
                    nullable: true
                    type: array
                type: object
                x-kubernetes-preserve-unknown-fields: true
            required:
            - rules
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
            type: object
        required:
        - spec
        title: TenantPolicy
        type: object
        x-kubernetes-preserve-unknown-fields: true
    served: true
    storage: true
    subresources:
      status: {}
