# Generated from crds/src/resources by `UPDATE=1 cargo test generated`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: identityproviders.partywall.dev
spec:
  group: partywall.dev
  names:
    categories:
    - partywall
    kind: IdentityProvider
    plural: identityproviders
    shortNames:
    - idp
    singular: identityprovider
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.issuer
      name: Issuer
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
          An issuer of JWTs. One in a tenant's namespace can only ever vouch for that
          tenant's subjects.
        properties:
          spec:
            description: The issuer, its keys, and what its claims mean.
            properties:
              assuranceLevels:
                additionalProperties:
                  format: int32
                  maximum: 4.0
                  minimum: 1.0
                  nullable: true
                  type: integer
                description: >-
                  The `subject.assurance` that each value of the assurance claim stands for. Any
                  other value stands for 1.
                maxProperties: 64
                nullable: true
                type: object
              audiences:
                description: A token must be for one of these.
                items:
                  maxLength: 1024
                  minLength: 1
                  pattern: "[^ ]"
                  type: string
                maxItems: 16
                minItems: 1
                type: array
              caBundle:
                description: >-
                  The authorities, in PEM, to trust in place of the system's when its keys are
                  fetched.
                maxLength: 65536
                minLength: 1
                nullable: true
                type: string
              claims:
                description: Where in a token the built-in attributes are, each as a path of claim names.
                nullable: true
                properties:
                  assurance:
                    description: By default, `[acr]`.
                    items:
                      maxLength: 1024
                      minLength: 1
                      pattern: "[^ ]"
                      type: string
                    maxItems: 8
                    minItems: 1
                    nullable: true
                    type: array
                  audience:
                    description: By default, `[aud]`. Cognito's access tokens need `[client_id]`.
                    items:
                      maxLength: 1024
                      minLength: 1
                      pattern: "[^ ]"
                      type: string
                    maxItems: 8
                    minItems: 1
                    nullable: true
                    type: array
                  groups:
                    description: By default, `[groups]`.
                    items:
                      maxLength: 1024
                      minLength: 1
                      pattern: "[^ ]"
                      type: string
                    maxItems: 8
                    minItems: 1
                    nullable: true
                    type: array
                  roles:
                    description: By default, `[roles]`. Keycloak has `[realm_access, roles]`.
                    items:
                      maxLength: 1024
                      minLength: 1
                      pattern: "[^ ]"
                      type: string
                    maxItems: 8
                    minItems: 1
                    nullable: true
                    type: array
                  subject:
                    description: By default, `[sub]`.
                    items:
                      maxLength: 1024
                      minLength: 1
                      pattern: "[^ ]"
                      type: string
                    maxItems: 8
                    minItems: 1
                    nullable: true
                    type: array
                  tenant:
                    description: By default, `[tenant]`.
                    items:
                      maxLength: 1024
                      minLength: 1
                      pattern: "[^ ]"
                      type: string
                    maxItems: 8
                    minItems: 1
                    nullable: true
                    type: array
                type: object
                x-kubernetes-preserve-unknown-fields: true
              issuer:
                description: "The `iss` of its tokens, exactly: a final slash counts. A tenant may name only what its Tenant's `issuers` list."
                maxLength: 1024
                minLength: 1
                pattern: "[^ ]"
                type: string
              jwks:
                description: Where its keys are; by default, where the issuer's OpenID configuration says.
                maxProperties: 1
                minProperties: 1
                nullable: true
                properties:
                  inline:
                    description: A JSON Web Key Set of public keys.
                    maxLength: 65536
                    minLength: 1
                    nullable: true
                    type: string
                  url:
                    description: The URL of a JSON Web Key Set.
                    maxLength: 1024
                    minLength: 1
                    nullable: true
                    pattern: "[^ ]"
                    type: string
                type: object
                x-kubernetes-preserve-unknown-fields: true
              prefix:
                description: "Goes before each subject's id. Two issuers that can vouch for one tenant need different prefixes. For the provider's issuers only: a tenant's always has `TENANT:NAME:`."
                maxLength: 253
                minLength: 1
                nullable: true
                pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                type: string
              purpose:
                description: >-
                  With Credentials it signs nobody in, and signs the credentials whose
                  declarations name it. Each must name its holder's subject and tenant, by claims or by
                  `prefix` and `tenant`. By default, SignIn.
                enum:
                - SignIn
                - Credentials
                - null
                nullable: true
                type: string
              tenant:
                description: >-
                  The one tenant that its subjects belong to, in place of the claim. For the
                  provider's issuers only.
                maxLength: 63
                minLength: 1
                nullable: true
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                type: string
            required:
            - audiences
            - issuer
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
        title: IdentityProvider
        type: object
        x-kubernetes-preserve-unknown-fields: true
    served: true
    storage: true
    subresources:
      status: {}
