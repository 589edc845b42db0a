# Generated from crds/src/resources by `UPDATE=1 cargo test generated`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: attributeschemas.partywall.dev
spec:
  group: partywall.dev
  names:
    categories:
    - partywall
    kind: AttributeSchema
    plural: attributeschemas
    shortNames:
    - attrs
    singular: attributeschema
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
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
        description: "Declares typed attributes and role inheritance: the provider's for every rule, or a tenant's for its own."
        properties:
          spec:
            description: The attributes and the inheritance.
            properties:
              attributes:
                description: >-
                  The provider's are read as `resource.NAME`, and a tenant's as
                  `resource.custom.NAME`.
                items:
                  properties:
                    after:
                      description: "For a credential: others of this namespace that must be verified before a caller is told of this one."
                      items:
                        maxLength: 63
                        minLength: 1
                        pattern: ^[A-Za-z_][A-Za-z0-9_]*$
                        type: string
                      maxItems: 8
                      minItems: 1
                      nullable: true
                      type: array
                    assignedBy:
                      description: >-
                        Its values are kept by the PIP and never taken from a caller. `Tenant` lets
                        each tenant assign them to its own subjects and resources; the provider always may.
                      enum:
                      - Provider
                      - Tenant
                      - null
                      nullable: true
                      type: string
                    cacheFor:
                      description: >-
                        How long a value that is assigned or inquired may be used, at most 24h; by
                        default, for one request.
                      maxLength: 32
                      minLength: 1
                      nullable: true
                      pattern: ^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$
                      type: string
                    claim:
                      description: The path to its value in a token's claims, such as `[realm_access, courses]`.
                      items:
                        maxLength: 1024
                        minLength: 1
                        pattern: "[^ ]"
                        type: string
                      maxItems: 8
                      minItems: 1
                      nullable: true
                      type: array
                    description:
                      description: "For a credential: what a caller is told that it is."
                      maxLength: 1024
                      minLength: 1
                      nullable: true
                      pattern: "[^ ]"
                      type: string
                    inquiry:
                      description: >-
                        The AttributeSources of this namespace that give its value, such as `registry
                        || (police && traffic)`. It is then never taken from a caller.
                      maxLength: 1024
                      minLength: 1
                      nullable: true
                      pattern: "[^ ]"
                      type: string
                    issuers:
                      description: "For a credential: the IdentityProviders of this namespace that may sign it. With `inquiry` it may also be claimed, and the sources must then confirm the value."
                      items:
                        maxLength: 253
                        minLength: 1
                        pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                        type: string
                      maxItems: 16
                      minItems: 1
                      nullable: true
                      type: array
                    name:
                      description: The name that conditions read it by.
                      maxLength: 63
                      minLength: 1
                      pattern: ^[A-Za-z_][A-Za-z0-9_]*$
                      type: string
                    of:
                      description: >-
                        What it describes. A tenant declares attributes of `subject` and `resource`,
                        and credentials, only.
                      enum:
                      - subject
                      - resource
                      - action
                      - context
                      - tenant
                      - credential
                      type: string
                    type:
                      description: A supplied value of another type is an error when it is read or tested.
                      enum:
                      - String
                      - Int
                      - Double
                      - Bool
                      - Timestamp
                      - Duration
                      - StringList
                      - IntList
                      type: string
                  required:
                  - name
                  - of
                  - type
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                  x-kubernetes-validations:
                  - message: only an attribute of the subject or a credential can come from a claim
                    rule: "!has(self.claim) || self.of in ['subject', 'credential']"
                maxItems: 1024
                minItems: 1
                nullable: true
                type: array
              roles:
                description: >-
                  Roles need no declaring, but may inherit others. A tenant's inheritance holds
                  only in its own TenantPolicies.
                items:
                  properties:
                    inherits:
                      description: The roles that its holders hold too, and through them whatever those inherit.
                      items:
                        maxLength: 253
                        minLength: 1
                        pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                        type: string
                      maxItems: 256
                      minItems: 1
                      nullable: true
                      type: array
                    name:
                      description: The role.
                      maxLength: 253
                      minLength: 1
                      pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                      type: string
                  required:
                  - name
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                maxItems: 1024
                minItems: 1
                nullable: true
                type: array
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
        title: AttributeSchema
        type: object
        x-kubernetes-preserve-unknown-fields: true
    served: true
    storage: true
    subresources:
      status: {}
