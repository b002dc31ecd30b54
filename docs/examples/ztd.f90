! The zenith total delay, with its tangent linear and adjoint: a port of the testbed's `ztd` for hybrid levels.
!
! Levels 1 to n are the model's, from the ground up. Level 0 carries the air on under the lowest, and level n + 1
! over the highest. Units are SI, and latitude is in degrees.
module zenith_delay
  use, intrinsic :: iso_c_binding, only: dp => c_double, c_int
  use, intrinsic :: ieee_arithmetic, only: ieee_value, ieee_quiet_nan
  implicit none
  private
  public :: ztd

  real(dp), parameter :: degree = acos(-1.0_dp)/180
  real(dp), parameter :: r_dry = 287.04_dp, eps = r_dry/461.50_dp, virtual = 1/eps - 1
  real(dp), parameter :: k1 = 0.7760_dp, k2 = 0.704_dp, k3 = 3739.0_dp  ! Bevis et al. (1994)
  real(dp), parameter :: below = 0.12_dp, above = 2.0_dp                ! the added layers' depths in ln p
  real(dp), parameter :: warming = exp(below*0.0065_dp*r_dry/9.80665_dp)

  ! One column's forward values, which its tangent linear and adjoint need.
  type column
    real(dp) :: latitude, depth
    real(dp), allocatable, dimension(:) :: t, q, tv, log_p, p_by_ps, height, log_n, n_by_t, n_by_q
  end type

contains

  ! WGS84's normal gravity at sea level, and the radius that gives its vertical gradient.
  pure subroutine gravity(phi, g, radius)
    real(dp), intent(in) :: phi  ! radians
    real(dp), intent(out) :: g, radius
    real(dp), parameter :: f = 1/298.257223563_dp
    g = 9.7803253359_dp*(1 + 0.00193185265241_dp*sin(phi)**2)/sqrt(1 - f*(2 - f)*sin(phi)**2)
    radius = 6378137.0_dp/(1 + f + 0.00344978650684_dp - 2*f*sin(phi)**2)
  end subroutine

  ! Level heights and ln N from T, q and ln ps.
  subroutine column_forward(n, a, b, latitude, ground, t, q, log_ps, c)
    integer, intent(in) :: n
    real(dp), intent(in) :: a(n), b(n), latitude, ground, t(n), q(n), log_ps
    type(column), intent(out) :: c
    real(dp), dimension(0:n + 1) :: integral, geopotential, share, wet, total
    real(dp) :: g, radius
    integer :: k

    allocate (c%t(0:n + 1))
    allocate (c%q, c%tv, c%log_p, c%p_by_ps, c%height, c%log_n, c%n_by_t, c%n_by_q, mold=c%t)
    c%latitude = latitude
    c%t(:) = [warming*t(1), t, t(n)]
    c%q(:) = [q(1), q, q(n)]
    c%tv(:) = c%t*(1 + virtual*c%q)
    c%log_p(1:n) = log(a + b*exp(log_ps))
    c%log_p([0, n + 1]) = [c%log_p(1) + below, c%log_p(n) - above]
    c%p_by_ps(1:n) = b*exp(log_ps - c%log_p(1:n))
    c%p_by_ps([0, n + 1]) = c%p_by_ps([1, n])

    ! The integral of Tv over -ln p, from the surface, which lies between levels 0 and 1.
    c%depth = c%log_p(0) - log_ps
    integral(0) = -c%depth*(c%tv(0) + 0.5_dp*c%depth/below*(c%tv(1) - c%tv(0)))
    do k = 1, n + 1
      integral(k) = integral(k - 1) + 0.5_dp*(c%tv(k - 1) + c%tv(k))*(c%log_p(k - 1) - c%log_p(k))
    end do
    call gravity(latitude*degree, g, radius)
    geopotential = g*radius*ground/(radius + ground) + r_dry*integral
    c%height(:) = radius*geopotential/(g*radius - geopotential)

    share = c%q/(eps + (1 - eps)*c%q)  ! of vapour in the pressure
    wet = k2 - k1 + k3/c%t
    total = k1 + share*wet
    c%log_n(:) = c%log_p + log(total/c%t)
    c%n_by_t(:) = -(1 + share*k3/(c%t*total))/c%t
    c%n_by_q(:) = wet*eps/((eps + (1 - eps)*c%q)**2*total)
  end subroutine

  subroutine column_tangent(n, c, d_t, d_q, d_log_ps, d_height, d_log_n)
    integer, intent(in) :: n
    type(column), intent(in) :: c
    real(dp), intent(in) :: d_t(n), d_q(n), d_log_ps
    real(dp), intent(out) :: d_height(0:n + 1), d_log_n(0:n + 1)
    real(dp), dimension(0:n + 1) :: t, q, tv, log_p, integral  ! all increments
    real(dp) :: g, radius, f
    integer :: k

    t = [warming*d_t(1), d_t, d_t(n)]
    q = [d_q(1), d_q, d_q(n)]
    tv = (1 + virtual*c%q)*t + virtual*c%t*q
    log_p = c%p_by_ps*d_log_ps
    f = c%depth/below
    integral(0) = -c%depth*(tv(0) + 0.5_dp*f*(tv(1) - tv(0))) - (log_p(0) - d_log_ps)*(c%tv(0) + f*(c%tv(1) - c%tv(0)))
    do k = 1, n + 1
      integral(k) = integral(k - 1) + 0.5_dp*(tv(k - 1) + tv(k))*(c%log_p(k - 1) - c%log_p(k)) &
                    + 0.5_dp*(c%tv(k - 1) + c%tv(k))*(log_p(k - 1) - log_p(k))
    end do
    call gravity(c%latitude*degree, g, radius)
    d_height = r_dry*(1 + c%height/radius)**2/g*integral
    d_log_n = log_p + c%n_by_t*t + c%n_by_q*q
  end subroutine

  ! The statements of column_tangent, transposed and in reverse order.
  subroutine column_adjoint(n, c, a_height, a_log_n, a_t, a_q, a_log_ps)
    integer, intent(in) :: n
    type(column), intent(in) :: c
    real(dp), intent(in) :: a_height(0:n + 1), a_log_n(0:n + 1)
    real(dp), intent(out) :: a_t(n), a_q(n), a_log_ps
    real(dp), dimension(0:n + 1) :: t, q, tv, log_p, integral  ! all adjoint variables
    real(dp) :: g, radius, f
    integer :: k

    log_p = a_log_n
    t = c%n_by_t*a_log_n
    q = c%n_by_q*a_log_n
    call gravity(degree*c%latitude, g, radius)
    integral = r_dry*(1 + c%height/radius)**2/g*a_height
    tv = 0
    do k = n + 1, 1, -1
      integral(k - 1) = integral(k - 1) + integral(k)
      tv(k - 1:k) = tv(k - 1:k) + 0.5_dp*(c%log_p(k - 1) - c%log_p(k))*integral(k)
      log_p(k - 1:k) = log_p(k - 1:k) + [0.5_dp, -0.5_dp]*(c%tv(k - 1) + c%tv(k))*integral(k)
    end do
    f = c%depth/below
    tv(0:1) = tv(0:1) - c%depth*[1 - 0.5_dp*f, 0.5_dp*f]*integral(0)
    a_log_ps = (c%tv(0) + f*(c%tv(1) - c%tv(0)))*integral(0)
    log_p(0) = log_p(0) - a_log_ps
    a_log_ps = a_log_ps + sum(c%p_by_ps*log_p)
    t = t + (1 + virtual*c%q)*tv
    q = q + virtual*c%t*tv
    a_t = t(1:n)
    a_q = q(1:n)
    a_t([1, n]) = a_t([1, n]) + [warming*t(0), t(n + 1)]
    a_q([1, n]) = a_q([1, n]) + [q(0), q(n + 1)]
  end subroutine

  ! 1e-6 times the integral of N from the station up, N being exponential in each layer and the last layer endless.
  ! The result is one number, so its gradient serves both the tangent linear and the adjoint.
  subroutine integrate(n, station, height, log_n, delay, by_height, by_log_n)
    integer, intent(in) :: n
    real(dp), intent(in) :: station, height(0:n + 1), log_n(0:n + 1)
    real(dp), intent(out) :: delay, by_height(0:n + 1), by_log_n(0:n + 1)
    real(dp) :: h(0:n + 1), l(0:n + 1), f, slope, x, lower, mean, by_upper, by_station(2)
    integer :: first, k

    first = count(height(1:n) <= station)  ! the station takes the place of the level under it
    f = (station - height(first))/(height(first + 1) - height(first))
    slope = (log_n(first + 1) - log_n(first))/(height(first + 1) - height(first))
    h = height
    l = log_n
    h(first) = station
    l(first) = log_n(first) + slope*(station - height(first))
    delay = 0
    by_height = 0
    by_log_n = 0
    do k = first + 1, n + 1
      x = l(k) - l(k - 1)
      lower = 1e-6_dp*exp(l(k - 1))
      if (k == n + 1) then
        mean = -lower/x
        by_upper = lower/x**2
      else if (abs(x) < 1e-3_dp) then  ! the closed forms cancel
        mean = lower*(1 + x/2 + x**2/6 + x**3/24)
        by_upper = lower*(0.5_dp + x/3 + x**2/8)
      else
        mean = lower*(exp(x) - 1)/x
        by_upper = (lower*exp(x) - mean)/x
      end if
      delay = delay + mean*(h(k) - h(k - 1))
      by_height(k - 1:k) = by_height(k - 1:k) + [-mean, mean]
      by_log_n(k - 1:k) = by_log_n(k - 1:k) + [mean - by_upper, by_upper]*(h(k) - h(k - 1))
    end do
    by_station = [1 - f, f]*by_log_n(first)
    by_height(first:first + 1) = [0.0_dp, by_height(first + 1)] - slope*by_station
    by_log_n(first:first + 1) = [0.0_dp, by_log_n(first + 1)] + by_station
  end subroutine

  ! One station between m columns of n levels: its delay, the tangent linear of d_*, and the adjoint of dy.
  subroutine ztd(n, m, station, dy, a, b, weight, latitude, ground, t, q, log_ps, d_t, d_q, d_log_ps, &
                 delay, d_delay, a_t, a_q, a_log_ps) bind(c)
    integer(c_int), value :: n, m
    real(dp), intent(in) :: station, dy, a(n), b(n), weight(m), latitude(m), ground(m)
    real(dp), intent(in) :: t(n, m), q(n, m), log_ps(m), d_t(n, m), d_q(n, m), d_log_ps(m)
    real(dp), intent(out) :: delay, d_delay, a_t(n, m), a_q(n, m), a_log_ps(m)
    real(dp), dimension(0:n + 1) :: height, log_n, by_height, by_log_n, d_height, d_log_n
    real(dp) :: clearance
    type(column) :: c(m)
    integer :: i

    height = 0
    log_n = 0
    do i = 1, m
      call column_forward(n, a, b, latitude(i), ground(i), t(:, i), q(:, i), log_ps(i), c(i))
      height = height + weight(i)*c(i)%height
      log_n = log_n + weight(i)*c(i)%log_n
    end do
    clearance = station - sum(weight*ground)
    if (m == 0 .or. clearance < -500 .or. clearance > 1500 .or. station >= height(n)) then
      delay = ieee_value(delay, ieee_quiet_nan)
      d_delay = delay
      a_t = 0
      a_q = 0
      a_log_ps = 0
      return
    end if

    call integrate(n, station, height, log_n, delay, by_height, by_log_n)
    d_delay = 0
    do i = 1, m
      call column_tangent(n, c(i), d_t(:, i), d_q(:, i), d_log_ps(i), d_height, d_log_n)
      d_delay = d_delay + weight(i)*sum(by_height*d_height + by_log_n*d_log_n)
      call column_adjoint(n, c(i), weight(i)*dy*by_height, weight(i)*dy*by_log_n, a_t(:, i), a_q(:, i), a_log_ps(i))
    end do
  end subroutine

end module
