# Generated from crds/src/resources by `UPDATE=1 cargo test generated`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: directories.partywall.dev
spec:
  group: partywall.dev
  names:
    categories:
    - partywall
    kind: Directory
    plural: directories
    shortNames:
    - pwdir
    singular: directory
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.sync.reconciled
      name: Synced
      type: date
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
          A way by which people enter a tenant's register, or go on from it. A tenant
          that has one has a register.
        properties:
          spec:
            description: >-
              Exactly one of `scim`, `ldap`, `file` and `downstream`, and how its records
              read.
            properties:
              assurance:
                description: How well its people were identified, where a record does not say; by default, 1.
                format: int32
                maximum: 4.0
                minimum: 1.0
                nullable: true
                type: integer
              downstream:
                description: The PIP provisions people to a SCIM server.
                nullable: true
                properties:
                  attributes:
                    description: The fields that it is sent, beside the user's name and whether they are active.
                    items:
                      maxLength: 253
                      minLength: 1
                      pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                      type: string
                    maxItems: 64
                    minItems: 1
                    nullable: true
                    type: array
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
              fields:
                additionalProperties:
                  maxLength: 1024
                  minLength: 1
                  nullable: true
                  pattern: "[^ ]"
                  type: string
                description: >-
                  For each field of a person, the SCIM path, LDAP attribute or column that holds
                  it. The usual ones need no entry.
                maxProperties: 64
                nullable: true
                type: object
              file:
                description: HR files are given to `partywall identity import`.
                nullable: true
                properties:
                  encoding:
                    description: >-
                      The encoding of a file that is neither UTF-8 nor UTF-16; by default,
                      `windows-1252`.
                    maxLength: 253
                    minLength: 1
                    nullable: true
                    pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                    type: string
                  key:
                    description: The field that tells its rows apart for good; by default, `employeeNumber`.
                    maxLength: 253
                    minLength: 1
                    nullable: true
                    pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                    type: string
                type: object
                x-kubernetes-preserve-unknown-fields: true
              ldap:
                description: The PIP reads an LDAP server or Active Directory.
                nullable: true
                properties:
                  base:
                    description: The entry below which people are looked for.
                    maxLength: 1024
                    minLength: 1
                    pattern: "[^ ]"
                    type: string
                  bindDn:
                    description: Whom to bind as.
                    maxLength: 1024
                    minLength: 1
                    pattern: "[^ ]"
                    type: string
                  caBundle:
                    description: The authorities, in PEM, to trust in place of the system's.
                    maxLength: 65536
                    minLength: 1
                    nullable: true
                    type: string
                  filter:
                    description: Which entries are people; by default, all of the server's usual class for them.
                    maxLength: 1024
                    minLength: 1
                    nullable: true
                    pattern: "[^ ]"
                    type: string
                  interval:
                    description: How often changes are fetched; by default, 1m.
                    maxLength: 32
                    minLength: 1
                    nullable: true
                    pattern: ^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$
                    type: string
                  passwordSecret:
                    description: A Secret in this namespace, with the key `password`.
                    maxLength: 253
                    minLength: 1
                    pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                    type: string
                  server:
                    description: Which attributes name an entry and tell of its changes; by default, OpenLDAP's.
                    enum:
                    - OpenLDAP
                    - ActiveDirectory
                    - null
                    nullable: true
                    type: string
                  url:
                    description: "`ldaps://HOST`, or `ldap://HOST` for StartTLS. A tenant's must be public, or in its Tenant's `privateEndpoints`."
                    maxLength: 1024
                    minLength: 1
                    pattern: "[^ ]"
                    type: string
                  writeBack:
                    description: Fields that are written to an entry when the register has another value.
                    items:
                      maxLength: 253
                      minLength: 1
                      pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                      type: string
                    maxItems: 64
                    minItems: 1
                    nullable: true
                    type: array
                required:
                - base
                - bindDn
                - passwordSecret
                - url
                type: object
                x-kubernetes-preserve-unknown-fields: true
              prefix:
                description: >-
                  The `prefix` of the provider's IdentityProvider that its people sign in with,
                  if that has one.
                maxLength: 253
                minLength: 1
                nullable: true
                pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                type: string
              reconcileEvery:
                description: >-
                  How often all of it is compared with the register; by default 1h for LDAP, and
                  24h downstream.
                maxLength: 32
                minLength: 1
                nullable: true
                pattern: ^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$
                type: string
              scim:
                description: The PIP serves SCIM 2.0 at `/tenants/TENANT/scim/v2`.
                nullable: true
                properties:
                  tokenSecret:
                    description: >-
                      A Secret in this namespace, whose key `token` the client sends as a bearer
                      token.
                    maxLength: 253
                    minLength: 1
                    pattern: ^[a-z0-9]([-.a-z0-9]*[a-z0-9])?$
                    type: string
                required:
                - tokenSecret
                type: object
                x-kubernetes-preserve-unknown-fields: true
              subject:
                description: The field that equals a token's subject claim; by default, `userName`.
                maxLength: 253
                minLength: 1
                nullable: true
                pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                type: string
              tenant:
                description: >-
                  Whose people these are. Required in the provider's namespace, and refused in a
                  tenant's.
                maxLength: 63
                minLength: 1
                nullable: true
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                type: string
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
              sync:
                description: How far it has come. Its numbers may be a minute old.
                nullable: true
                properties:
                  reconciled:
                    description: When all of it was last imported, or compared with the register.
                    nullable: true
                    type: string
                  waiting:
                    description: The changes that are still to be delivered to it.
                    format: int64
                    type: integer
                required:
                - waiting
                type: object
            type: object
        required:
        - spec
        title: Directory
        type: object
        x-kubernetes-preserve-unknown-fields: true
    served: true
    storage: true
    subresources:
      status: {}
