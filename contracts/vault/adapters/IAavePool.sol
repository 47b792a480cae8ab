// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

interface IAavePool {
    function supply(address asset, uint256 amount, address onBehalfOf, uint16 referral) external;

    function withdraw(address asset, uint256 amount, address to) external returns (uint256);

    /// The start of Aave's `ReserveData`, as far as its ninth word.
    function getReserveData(address asset) external view returns (uint256[8] memory, address aToken);
}
