# partywall test -f examples/campus
defaults:
  subject: {id: u1, tenant: college-x}
  context: {time: "2027-03-01T10:00:00Z"}
tests:
  - name: a teacher grades their own course
    subject: {roles: [teacher], courses: [algebra]}
    action: update
    resource: {type: grade, course: algebra}
    expect: allow
    rule: staff-grade-their-courses
  - name: and no other
    subject: {roles: [teacher], courses: [algebra]}
    action: update
    resource: {type: grade, course: biology}
    expect: deny
  - name: nor any while on probation
    subject: {roles: [teacher], courses: [algebra], custom: {probation: true}}
    action: update
    resource: {type: grade, course: algebra}
    expect: Deny
  - name: exams are closed at night
    subject: {roles: [student]}
    action: read
    resource: {type: material, id: exam-1}
    context: {time: "2027-03-01T22:00:00Z"}
    expect: deny
    rule: exams-in-office-hours
  - name: the partner's teachers read the joint course
    subject: {tenant: college-y, roles: [teacher]}
    action: read
    resource: {type: material, tenant: college-x, course: joint-101}
    expect: allow
  - name: nobody else does
    subject: {tenant: college-z, roles: [teacher]}
    action: read
    resource: {type: material, tenant: college-x, course: joint-101}
    expect: deny
    rule: isolation
