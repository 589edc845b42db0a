# Generated from crds/src/resources by `UPDATE=1 cargo test generated`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: identityregisters.partywall.dev
spec:
  group: partywall.dev
  names:
    categories:
    - partywall
    kind: IdentityRegister
    plural: identityregisters
    shortNames:
    - idreg
    singular: identityregister
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.requireRegistration
      name: Required
      type: boolean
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
          Gives a tenant a register of identities, which outranks its users' tokens, and
          says how that is kept.
        properties:
          spec:
            description: What is required, how records are joined, and which documents count.
            properties:
              deprovisionLimit:
                description: >-
                  A sync or import stops if over this percentage of the active people, and over
                  one, would lose access; by default, 10.
                format: int32
                maximum: 100.0
                minimum: 0.0
                nullable: true
                type: integer
              documents:
                description: The documents that confirm an identity.
                nullable: true
                properties:
                  accept:
                    description: Any one of these will do.
                    items:
                      properties:
                        assurance:
                          description: The level that the person is raised to.
                          format: int32
                          maximum: 4.0
                          minimum: 1.0
                          type: integer
                        lists:
                          description: One document from each of these.
                          items:
                            maxLength: 253
                            minLength: 1
                            pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                            type: string
                          maxItems: 4
                          minItems: 1
                          type: array
                      required:
                      - assurance
                      - lists
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    maxItems: 16
                    minItems: 1
                    type: array
                  lists:
                    additionalProperties:
                      items:
                        maxLength: 253
                        minLength: 1
                        pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                        type: string
                      maxItems: 256
                      minItems: 1
                      nullable: true
                      type: array
                    description: The titles of documents, by the name of their list.
                    maxProperties: 16
                    type: object
                required:
                - accept
                - lists
                type: object
                x-kubernetes-preserve-unknown-fields: true
              joinOn:
                description: >-
                  The field by which records of several directories are one person's, beside the
                  subject.
                enum:
                - subject
                - email
                - employeeNumber
                - externalId
                - null
                nullable: true
                type: string
              precedence:
                additionalProperties:
                  items:
                    maxLength: 253
                    minLength: 1
                    pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                    type: string
                  maxItems: 16
                  minItems: 1
                  nullable: true
                  type: array
                description: >-
                  For a field, the Directories whose values go first. The one that goes first for
                  `active` alone says who belongs.
                maxProperties: 64
                nullable: true
                type: object
              requireApproval:
                description: >-
                  If true, each provisioning and deprovisioning waits for an administrator.
                  Suspending and revoking never wait.
                nullable: true
                type: boolean
              requireRegistration:
                description: If true, a subject who is not in the register is refused.
                nullable: true
                type: boolean
              webhook:
                description: Told when a delivery keeps failing, or a sync has stopped.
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
        title: IdentityRegister
        type: object
        x-kubernetes-preserve-unknown-fields: true
    served: true
    storage: true
    subresources:
      status: {}
