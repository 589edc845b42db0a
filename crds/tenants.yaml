# Generated from crds/src/resources by `UPDATE=1 cargo test generated`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: tenants.partywall.dev
spec:
  group: partywall.dev
  names:
    categories:
    - partywall
    kind: Tenant
    plural: tenants
    shortNames:
    - tn
    singular: tenant
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.plan
      name: Plan
      type: string
    - jsonPath: .spec.suspended
      name: Suspended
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
          A customer of the provider. Its users reach only its own resources, unless an
          IsolationException lets them further.
        properties:
          spec:
            description: What the provider says of the customer.
            properties:
              attributes:
                description: "Its values of the attributes that the provider declares with `of: tenant`."
                maxProperties: 1024
                nullable: true
                type: object
                x-kubernetes-preserve-unknown-fields: true
              combining:
                default: DenyOverrides
                description: >-
                  How its TenantPolicies combine. With DenyUnlessPermit, its users may do only
                  what its own rules permit too.
                enum:
                - DenyOverrides
                - PermitOverrides
                - DenyUnlessPermit
                - FirstApplicable
                - null
                nullable: true
                type: string
              contracts:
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
                description: For each Meter, what it has agreed. What is left out is its plan's.
                maxProperties: 256
                nullable: true
                type: object
              hosts:
                description: "The host names under which its resources are served, for routes with `tenant: {host: true}`. Unique across tenants."
                items:
                  maxLength: 253
                  minLength: 1
                  pattern: ^([A-Za-z0-9_]([-A-Za-z0-9_.]*[A-Za-z0-9_])?|\[[0-9A-Fa-f:.]+\])$
                  type: string
                maxItems: 256
                minItems: 1
                nullable: true
                type: array
              issuers:
                description: >-
                  The only issuers and audiences that its own IdentityProviders may name. Each
                  pair is unique across tenants.
                items:
                  description: An issuer that the tenant may bring.
                  properties:
                    audience:
                      description: The audience that its tokens are for.
                      maxLength: 1024
                      minLength: 1
                      pattern: "[^ ]"
                      type: string
                    maxAssurance:
                      description: The highest `subject.assurance` that it may assert; by default, 4.
                      format: int32
                      maximum: 4.0
                      minimum: 1.0
                      nullable: true
                      type: integer
                    url:
                      description: The `iss` of its tokens, exactly.
                      maxLength: 1024
                      minLength: 1
                      pattern: "[^ ]"
                      type: string
                  required:
                  - audience
                  - url
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                maxItems: 16
                minItems: 1
                nullable: true
                type: array
              namespace:
                description: >-
                  The namespace whose objects speak for this tenant; by default, its name. Two
                  Tenants that name one namespace are both denied.
                maxLength: 63
                minLength: 1
                nullable: true
                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                type: string
              obligations:
                description: Bounds on what its own rules may oblige.
                nullable: true
                properties:
                  auditsPerMinute:
                    description: >-
                      Past this many audit records in a minute, requests that need one are refused;
                      by default, 600.
                    format: int32
                    maximum: 1000000.0
                    minimum: 0.0
                    nullable: true
                    type: integer
                  minRecheck:
                    description: A shorter `recheck` is raised to this; by default, 5s.
                    maxLength: 32
                    minLength: 1
                    nullable: true
                    pattern: ^([0-9]+(\.[0-9]+)?(ms|s|m|h))+$
                    type: string
                type: object
                x-kubernetes-preserve-unknown-fields: true
              plan:
                description: >-
                  What it pays for. ProviderPolicies can target a plan, and conditions read it as
                  `tenant.plan` and `owner.plan`.
                maxLength: 253
                minLength: 1
                nullable: true
                pattern: ^([^*\p{Z}\p{C}]|[^\p{Z}\p{C}][^\p{C}]*[^\p{Z}\p{C}])$
                type: string
              privateEndpoints:
                description: >-
                  Private destinations that its own URLs may lead to, each as HOST:PORT or as a
                  CIDR. All others must be public.
                items:
                  maxLength: 1024
                  minLength: 1
                  pattern: "[^ ]"
                  type: string
                maxItems: 64
                minItems: 1
                nullable: true
                type: array
              suspended:
                default: false
                description: If true, its users are denied everything, and so is all access to its resources.
                nullable: true
                type: boolean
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
        title: Tenant
        type: object
        x-kubernetes-preserve-unknown-fields: true
        x-kubernetes-validations:
        - message: a Tenant's name has at most 63 characters, and no dot
          rule: size(self.metadata.name) <= 63 && !self.metadata.name.contains('.')
    served: true
    storage: true
    subresources:
      status: {}
