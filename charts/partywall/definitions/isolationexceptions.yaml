# Generated from crds/src/resources by `UPDATE=1 cargo test generated`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: isolationexceptions.partywall.dev
spec:
  group: partywall.dev
  names:
    categories:
    - partywall
    kind: IsolationException
    plural: isolationexceptions
    shortNames:
    - iex
    singular: isolationexception
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.grantees
      name: Grantees
      type: string
    - jsonPath: .spec.expiresAt
      name: Expires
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
          Lets users of other tenants reach the owner's resources. It is itself a Permit,
          which the provider or the visitor's own tenant can still overrule.
        properties:
          spec:
            description: Who may come in, for what, and when.
            properties:
              actions:
                description: The action is one of these; by default, any.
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
              expiresAt:
                description: >-
                  The first instant at which it is no longer in force, in RFC 3339. Sidecars keep
                  to it with no operator running.
                maxLength: 40
                minLength: 1
                nullable: true
                pattern: >-
                  ^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?(Z|[-+][0-9]{2}:[0-9]{2})$
                type: string
              grantees:
                description: The tenants whose users may come in; "*" for every tenant.
                items:
                  maxLength: 63
                  minLength: 1
                  pattern: ^(\*|[a-z0-9]([-a-z0-9]*[a-z0-9])?)$
                  type: string
                maxItems: 1024
                minItems: 1
                type: array
              notBefore:
                description: The first instant at which it is in force, in RFC 3339.
                maxLength: 40
                minLength: 1
                nullable: true
                pattern: >-
                  ^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?(Z|[-+][0-9]{2}:[0-9]{2})$
                type: string
              obligations:
                description: >-
                  What must be done when it lets someone in. If that cannot be done, the request
                  is refused.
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
              owners:
                description: >-
                  The tenants whose resources they may reach; "*" for every tenant. Required in
                  the provider's namespace, and refused in a tenant's, where the owner is that
                  tenant.
                items:
                  maxLength: 63
                  minLength: 1
                  pattern: ^(\*|[a-z0-9]([-a-z0-9]*[a-z0-9])?)$
                  type: string
                maxItems: 1024
                minItems: 1
                nullable: true
                type: array
              reason:
                description: Why it was granted, for those who review it.
                maxLength: 2048
                nullable: true
                type: string
              resources:
                description: The resource's type is one of these; by default, any.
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
                description: A condition in CEL, such as `resource.shared`. If it errs, nobody is let in.
                maxLength: 4096
                minLength: 1
                nullable: true
                type: string
            required:
            - grantees
            type: object
            x-kubernetes-preserve-unknown-fields: true
            x-kubernetes-validations:
            - message: expiresAt must be after notBefore
              rule: "!has(self.notBefore) || !has(self.expiresAt) || timestamp(self.notBefore) < timestamp(self.expiresAt)"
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
        title: IsolationException
        type: object
        x-kubernetes-preserve-unknown-fields: true
    served: true
    storage: true
    subresources:
      status: {}
